<node>
  <interface name="org.imagepipe.Layer1">
    <method name="Configure">
      <arg name="changes" type="a{sv}" direction="in"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <method name="Present">
      <arg name="image_id" type="u" direction="in"/>
      <arg name="time" type="t" direction="in"/>
      <arg name="acquire" type="ah" direction="in"/>
      <arg name="release" type="ah" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="presentation_time" type="t" direction="out"/>
      <arg name="interval" type="t" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In3" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In4" value="QVariantMap"/>
    </method>
    <method name="Flush"/>
    <method name="GetTiming">
      <arg name="count" type="u" direction="in"/>
      <arg name="timing" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <signal name="Feedback">
      <arg name="id" type="t"/>
      <arg name="outcome" type="a{sv}"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out1" value="QVariantMap"/>
    </signal>
  </interface>
</node>
